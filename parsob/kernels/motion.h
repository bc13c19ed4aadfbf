/* The kernels of real time, and their entries in module.c's list. */
#define MOTION_KERNELS(X)
