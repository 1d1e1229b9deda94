from kernels.hats import *
