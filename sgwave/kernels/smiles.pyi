from kernels.smiles import *
