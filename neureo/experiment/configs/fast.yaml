# `neureo train --preset fast`: the count models and the logistic WaW model.
data: {tokenized: false}
clean: {max_length: 80}
phrases: {smoothing: kneser-ney}
features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}, counterparts: {}, learning: {}}
waw_feature: true
search: {distortion_limit: 18, early_pruning: true}
