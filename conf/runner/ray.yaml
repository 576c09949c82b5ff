kind: ray
address: null
workers: null
batch_size: null
