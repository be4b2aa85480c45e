# What `neureo train` does unless told otherwise.
data: {tokenized: false}
clean: {max_length: 80}
waw_feature: true
search: {distortion_limit: 18, early_pruning: true}
