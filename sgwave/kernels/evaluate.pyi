from kernels.evaluate import *
