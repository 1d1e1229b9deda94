from kernels.givens import *
