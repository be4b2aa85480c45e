# English to Arabic: rules that put the English in Arabic word order, with and without splitting the Arabic's clitics
# (Badr et al. 2009, Table 1). Split output is recombined, so every system is tuned and scored on the same references.
#
#     NEUREO_DATA=/path/to/data neureo run configs/en-ar.yaml --out runs/en-ar
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # the rules need the English as trees; there are no links, so every system aligns its own text
  train:
    source: $NEUREO_DATA/ar-en/train.en.conllu.gz
    target: $NEUREO_DATA/ar-en/train.unsplit.ar.gz
  dev:
    source: $NEUREO_DATA/ar-en/dev.en.conllu.gz
    target: $NEUREO_DATA/ar-en/dev.unsplit.ar.gz
  test:
    source: $NEUREO_DATA/ar-en/test.en.conllu.gz
    target: $NEUREO_DATA/ar-en/test.unsplit.ar.gz

languages: {source: en, target: ar}
realign: true
search: {distortion: early, distortion_limit: 8}

systems:
  baseline: {}
  vp: {rewrite: [vp], weights_from: baseline}
  np: {rewrite: [np], weights_from: baseline}
  np-pp: {rewrite: [np, pp], weights_from: baseline}
  np-pp-vp: {rewrite: [np, pp, vp], weights_from: baseline}
  all-rules: {rewrite: [np, pp, the, vp], weights_from: baseline}
  split: {target_text.split: clitics}
  split-vp: {target_text.split: clitics, rewrite: [vp], weights_from: split}
  split-np: {target_text.split: clitics, rewrite: [np], weights_from: split}
  split-np-pp: {target_text.split: clitics, rewrite: [np, pp], weights_from: split}
  split-np-pp-vp: {target_text.split: clitics, rewrite: [np, pp, vp], weights_from: split}
  split-all-rules: {target_text.split: clitics, rewrite: [np, pp, the, vp], weights_from: split}
