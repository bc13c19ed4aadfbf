/* energy.c's three passes for the commonest model: one component with a contact interaction.
 * Each is then one loop, with nothing stored in between. */
#ifndef PARSOB_ONE_GAS_H
#define PARSOB_ONE_GAS_H

#include "tiles.h"

INLINE int is_one_gas(const Model *e)
{
    return e->components == 1 && e->parts <= 2 && !e->energies && !e->far_field && !e->forms &&
           !(e->unfolding && e->parts == 2);
}

void one_gas_gradient(const Model *e, double mu, const double *u, double *r, double *sums, Tile t);
void one_gas_hessian(const Model *e, double mu, const double *u, const double *h, double *y,
                     double twice, double *sums, Tile t);
void one_gas_line(const Model *e, double mu, const double *u, const double *r, const double *h,
                  double *sums, double *gram, Tile t);

#endif
