from kernels.decay import *
