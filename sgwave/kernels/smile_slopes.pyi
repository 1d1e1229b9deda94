from kernels.smile_slopes import *
