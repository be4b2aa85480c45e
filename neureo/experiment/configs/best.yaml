# `neureo train --preset best`: the count models and the joint model. Where the `transformers` extra is installed, a
# pretrained encoder also helps to link the words.
data: {tokenized: false}
clean: {max_length: 80}
phrases: {smoothing: kneser-ney}
features: {operations: {}, class_lm: {}, low_counts: {}, joint: {}}
waw: {model: joint}
waw_feature: true
search: {distortion_limit: 18, early_pruning: true}
