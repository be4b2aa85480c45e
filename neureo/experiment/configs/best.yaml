# `neureo train --preset best`: the count models, the joint model and the channel model. With the `transformers` extra, a
# pretrained encoder also aligns the words, if it proves to know the two languages.
data: {tokenized: false}
clean: {max_length: 80}
phrases: {smoothing: kneser-ney}
features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}, counterparts: {}, learning: {},
           joint: {}, channel: {}}
waw: {model: joint, schedule: measured, epochs: 30, word_budget: 40000000}
waw_feature: true
search: {distortion_limit: 18, early_pruning: true}
