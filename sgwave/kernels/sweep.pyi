from kernels.sweep import *
