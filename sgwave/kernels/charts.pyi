from kernels.charts import *
