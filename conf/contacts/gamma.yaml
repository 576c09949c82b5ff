model: gamma
shape: 4.43
scale: 0.0009191176470588235  # 1/1088
mean_rate: null
