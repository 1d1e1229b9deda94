from kernels.lines import *
