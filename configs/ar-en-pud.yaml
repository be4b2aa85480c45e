# The two Arabic lattice methods on news and Wikipedia text, which has more verbs to move than the UN's. The models are
# those of ar-en.yaml. They are tuned on the odd sentences of Parallel Universal Dependencies and tested on the even ones.
#
#     export NEUREO_DATA=/path/to/data; cd $NEUREO_DATA/ar-en
#     python /path/to/neureo/scripts/halve_corpus.py pud.* --out halves
#     neureo waw train train.ar.conllu.gz train.links.gz model=contextual epochs=2 --out contextual \
#         --dev-source dev.ar.conllu.gz --dev-links dev.links.gz
#     cd -; neureo run configs/ar-en-pud.yaml --out runs/ar-en-pud
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # with people's trees
  train:
    source: $NEUREO_DATA/ar-en/train.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/train.en.gz
    links: $NEUREO_DATA/ar-en/train.links.gz
  dev:
    source: $NEUREO_DATA/ar-en/halves/odd.pud.gold.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/halves/odd.pud.en.gz
    links: $NEUREO_DATA/ar-en/halves/odd.pud.links.gz
  test:
    source: $NEUREO_DATA/ar-en/halves/even.pud.gold.ar.conllu.gz
    target: $NEUREO_DATA/ar-en/halves/even.pud.en.gz
    links: $NEUREO_DATA/ar-en/halves/even.pud.links.gz

search: {distortion: early, distortion_limit: 8}
subsets: [verb-before-subject]

systems:
  baseline: {}
  verb-chunks: &verbs
    lattice: {method: verb-chunks}
    weights_from: baseline
  verb-chunks-waw: &verbs-waw
    lattice: {method: verb-chunks, weights: waw}
    waw: &contextual {folder: $NEUREO_DATA/ar-en/contextual}
    weights_from: baseline
  subjects: &subjects
    lattice: {method: subjects}
    weights_from: baseline
  subjects-waw: &subjects-waw
    lattice: {method: subjects, weights: waw}
    waw: *contextual
    weights_from: baseline

  verb-chunks-parsed:
    <<: *verbs
    data: &parsed
      dev: {source: $NEUREO_DATA/ar-en/halves/odd.pud.parsed.ar.conllu.gz}
      test: {source: $NEUREO_DATA/ar-en/halves/even.pud.parsed.ar.conllu.gz}
  verb-chunks-waw-parsed: {<<: *verbs-waw, data: *parsed}
  subjects-parsed: {<<: *subjects, data: *parsed}
  subjects-waw-parsed: {<<: *subjects-waw, data: *parsed}
