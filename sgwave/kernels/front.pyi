from kernels.front import *
