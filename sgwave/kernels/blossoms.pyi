from kernels.blossoms import *
