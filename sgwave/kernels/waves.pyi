from kernels.waves import *
