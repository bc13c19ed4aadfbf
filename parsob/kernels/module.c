/* The kernels as Python functions. An argument is an integer, None, or any contiguous buffer:
 * an array, or a structure from native.py. */
#include <Python.h>

#include "kernels.h"
#include "motion.h"
#include "splines.h"

enum { MOST_ARGUMENTS = 12 };

typedef union {
    void *p;
    int64_t i;
} Argument;

static PyObject *call(void (*kernel)(Argument *), const char *kinds, PyObject *const *objects,
                      Py_ssize_t count)
{
    Argument a[MOST_ARGUMENTS];
    Py_buffer views[MOST_ARGUMENTS];
    int held = 0;
    if (count != (Py_ssize_t)strlen(kinds))
        return PyErr_Format(PyExc_TypeError, "the kernel takes %zu arguments", strlen(kinds));
    for (Py_ssize_t n = 0; n < count && !PyErr_Occurred(); n++) {
        if (kinds[n] == 'i')
            a[n].i = PyLong_AsLongLong(objects[n]);
        else if (objects[n] == Py_None)
            a[n].p = NULL;
        else if (PyObject_GetBuffer(objects[n], &views[held], PyBUF_SIMPLE) == 0)
            a[n].p = views[held++].buf;
    }
    if (!PyErr_Occurred())
        kernel(a);
    while (held)
        PyBuffer_Release(&views[--held]);
    if (PyErr_Occurred())
        return NULL;
    Py_RETURN_NONE;
}

#define P(n) a[n].p
#define N(n) a[n].i
#define KERNELS(X)                                                                             \
    X(gradient, "ppppp", P(0), P(1), P(2), P(3), P(4))                                         \
    X(hessian, "pppppip", P(0), P(1), P(2), P(3), P(4), N(5), P(6))                            \
    X(line_sums, "ppppppp", P(0), P(1), P(2), P(3), P(4), P(5), P(6))                          \
    X(products, "pppp", P(0), P(1), P(2), P(3))                                                \
    X(local_change, "ppppp", P(0), P(1), P(2), P(3), P(4))                                     \
    X(sobolev_weight, "ppppppp", P(0), P(1), P(2), P(3), P(4), P(5), P(6))                     \
    X(lift_bounds, "pppppppp", P(0), P(1), P(2), P(3), P(4), P(5), P(6), P(7))                 \
    X(cell_kinetic, "pppp", P(0), P(1), P(2), P(3))                                            \
    X(dots, "iippp", N(0), N(1), P(2), P(3), P(4))                                             \
    X(update, "iippppp", N(0), N(1), P(2), P(3), P(4), P(5), P(6))                             \
    X(transfer, "pippi", P(0), N(1), P(2), P(3), N(4))                                         \
    X(relax, "piippp", P(0), N(1), N(2), P(3), P(4), P(5))                                     \
    X(cycle, "ppp", P(0), P(1), P(2))                                                          \
    X(first_sweep, "ppppp", P(0), P(1), P(2), P(3), P(4))                                      \
    X(relax_single, "pipppp", P(0), N(1), P(2), P(3), P(4), P(5))                              \
    X(restrict_single, "pipp", P(0), N(1), P(2), P(3))                                         \
    X(interpolate_single, "pipp", P(0), N(1), P(2), P(3))                                      \
    X(lagrange, "ipipp", N(0), P(1), N(2), P(3), P(4))                                         \
    X(transposed, "ppipp", P(0), P(1), N(2), P(3), P(4))                                       \
    MOTION_KERNELS(X) SPLINE_KERNELS(X)

#define WRAPPER(name, kinds, ...)                                                              \
    static void run_##name(Argument *a) { name(__VA_ARGS__); }                                 \
    static PyObject *wrap_##name(PyObject *self, PyObject *const *objects, Py_ssize_t count)   \
    {                                                                                          \
        return call(run_##name, kinds, objects, count);                                        \
    }
#define ENTRY(name, ...) {#name, (PyCFunction)(void (*)(void))wrap_##name, METH_FASTCALL, NULL},

static PyObject *address(PyObject *self, PyObject *object)
{
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE))
        return NULL;
    PyObject *found = PyLong_FromVoidPtr(view.buf);
    PyBuffer_Release(&view);
    return found;
}

KERNELS(WRAPPER)
static PyMethodDef methods[] = {KERNELS(ENTRY){"address", address, METH_O, NULL}, {0}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
