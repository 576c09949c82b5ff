kind: serial
batch_size: null
