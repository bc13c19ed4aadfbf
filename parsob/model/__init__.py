"""The sum of the terms on a grid: the energy with its gradient and Hessian, and the constraints."""
