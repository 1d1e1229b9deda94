from kernels.vector import *
