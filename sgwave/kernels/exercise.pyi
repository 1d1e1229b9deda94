from kernels.exercise import *
