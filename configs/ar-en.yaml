# Arabic to English: three ways to put the verb after its subject. The WaW model (Bisazza and Federico 2013), verb chunk
# lattices (Bisazza and Federico 2010), and lattices of parsed subjects (Andreas et al. 2011).
#
#     NEUREO_DATA=/path/to/data neureo run configs/ar-en.yaml --out runs/ar-en
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # the source is CoNLL-U, which brings tags and trees
  train:
    source: $NEUREO_DATA/ar-en/train.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/train.en.gz
    links: $NEUREO_DATA/ar-en/train.links.gz
  dev:
    source: $NEUREO_DATA/ar-en/dev.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/dev.en.gz
    links: $NEUREO_DATA/ar-en/dev.links.gz
  test:
    source: $NEUREO_DATA/ar-en/test.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/test.en.gz
    links: $NEUREO_DATA/ar-en/test.links.gz

search: {distortion: early, distortion_limit: 8}
# The papers align their reordered training text again. Here links move with their words instead, so that every system has
# the corpus's links, which beat Neureo's own on dev. `links.phrases=hmm realign=true` follows the papers.
subsets: [verb-before-subject, needs-verb-move]

systems:
  baseline: {}
  waw:
    waw_feature: true
    weights_from: baseline
  waw-pruned:
    waw_feature: true
    weights_from: waw
    search: {distortion_limit: 18, early_pruning: true}
  verb-chunks:
    lattice: {method: verb-chunks}
    weights_from: baseline
  verb-chunks-oracle:  # the path that the reference's links favour: an upper bound, and no system
    lattice: {method: verb-chunks, input: oracle}
    weights_from: verb-chunks
    tune: null
  subjects-optional:
    lattice: {method: subjects, subjects: optional}
    weights_from: baseline
  subjects-force:  # as in the paper, the three modes share their weights, so that tuning's noise cannot part them
    lattice: {method: subjects, subjects: force}
    weights_from: subjects-optional
    tune: null
  subjects-span:
    lattice: {method: subjects, subjects: span}
    weights_from: subjects-optional
    tune: null
  subjects-oracle:
    lattice: {method: subjects, subjects: span, input: oracle}
    weights_from: subjects-optional
    tune: null
