"""Lists a controller's tensors, and shows that its J is skew: read_weights.py RUN/controller.safetensors"""

import sys

from safetensors.numpy import load_file

weights = load_file(sys.argv[1])
for name, tensor in weights.items():
    print(name, tensor.shape)
u = weights["J.local"][0]
print("J of node 0:", u - u.T, sep="\n")
