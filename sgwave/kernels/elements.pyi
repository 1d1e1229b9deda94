from kernels.elements import *
