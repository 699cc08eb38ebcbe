# shellcheck shell=bash disable=SC2154
# Words spelled in the units of a self-organizing map, beside supervised models of the same examples. Each speaker gets
# maps of their own training audio, in which their first three examples of each word are labelled.

maps=(6x4/3x3 9x6/2x2 18x12/1x1) # nodes, and each state's Gaussians: all are cuts of an 18x12 map
caps=(1 2 3 4 5)

# som_sets SPEAKER FOLDER: their audio/, and their single words as examples/ and test/.
som_sets() {
  local folder=$2 set
  mkdir -p "$folder"/{audio,examples,test}
  for set in train test; do
    speaker=$1 awk '$2 == ENVIRON["speaker"] ""' "$data/$set/utt2spk" |
      lines_of - "$data/$set/feats.scp" >"$folder/$set.scp"
  done
  cp "$folder/train.scp" "$folder/audio/feats.scp"
  lines_of "$folder/train.scp" "$data/train/text" | awk 'NF == 2 && ++seen[$2] <= 3' >"$folder/examples/text"
  lines_of "$folder/test.scp" "$data/test/text" | awk 'NF == 2' >"$folder/test/text"
  for set in examples/train test/test; do
    lines_of "$folder/${set%/*}/text" "$folder/${set#*/}.scp" >"$folder/${set%/*}/feats.scp"
  done
  { awk '{ print 0, 1, $2 }' "$folder/examples/text" | LC_ALL=C sort -u && echo 1; } >"$folder/grammar.txt"
}

som_recognisers() {
  local folder=$1 examples=$1/examples map shape cap
  local search=(--beam=1000 --grammar="$folder/grammar.txt" --nj=1) # so wide that no error comes from pruning
  hmmtok train-hmm --supervised --config=digits-som-supervised --nj=1 "$examples" "$examples/text" "$folder/words.mdl"
  hmmtok decode "${search[@]}" "$folder/words.mdl" "$folder/test" "$folder/words.txt"
  for map in "${maps[@]}"; do
    shape=${map%/*}
    hmmtok train-som --config=digits-som --map-shape="$shape" --state-shape="${map#*/}" "${jobs[@]}" \
      "$folder/audio" "$folder/$shape/som.mdl"
    for cap in "${caps[@]}"; do
      hmmtok make-lexicon --max-repeats="$cap" --nj=1 \
        "$folder/$shape/som.mdl" "$examples" "$examples/text" "$folder/$shape/lexicon$cap.txt"
      hmmtok decode "${search[@]}" --lexicon="$folder/$shape/lexicon$cap.txt" \
        "$folder/$shape/som.mdl" "$folder/test" "$folder/$shape/test$cap.txt"
    done
  done
}

som_table() {
  local exp=$work/exp/som folders=() folder speaker map cap
  while read -r speaker _ <&3; do
    folder=$exp/speaker$((${#folders[@]} + 1))
    som_sets "$speaker" "$folder"
    [[ -s $folder/examples/text && -s $folder/test/text ]] || continue
    echo "maps of $speaker, in $folder" >&2
    in_one_process "$folder/log" som_recognisers "$folder"
    folders+=("$folder")
  done 3<"$data/test/spk2utt"
  if ((${#folders[@]} == 0)); then
    echo "no speaker has single words in both train and test, so there is no table of maps" >&2
    return
  fi

  pooled() { for folder in "${folders[@]}"; do cat "$folder/$1"; done; }
  accuracy_of() {
    pooled "$1" >"$exp/pooled.txt"
    hmmtok score wer "$exp/text" "$exp/pooled.txt" | value_of ser | awk '{ printf "%.2f\n", 100 - $1 }'
  }

  local accuracy
  pooled test/text >"$exp/text"
  printf '# Accuracy on %d words of %d speakers, from 3 labelled examples of each word\n# map  ' \
    "$(wc -l <"$exp/text")" "${#folders[@]}"
  printf '   cap %d' "${caps[@]}"
  for map in "${maps[@]}"; do
    printf '\n# %-5s' "${map%/*}"
    for cap in "${caps[@]}"; do
      accuracy=$(accuracy_of "${map%/*}/test$cap.txt")
      printf %8s "$accuracy"
    done
  done
  printf '\nsom_accuracy %s\n' "$accuracy" # the last cell, whose cap was chosen on held-out training takes
  accuracy=$(accuracy_of words.txt)
  echo "som_supervised_accuracy $accuracy"
}
