# shellcheck shell=bash disable=SC2154
# Digits from the n-grams of units that were found without labels, in the training audio alone.

# The clips are trimmed, and are decoded from the plain features that the other stages use.
plain=(--norm-level=false --report=false)

# Accuracy on each speaker in turn, with a tokenizer and a classifier that were both trained without them.
new_speakers() {
  local exp=$1 speaker number=0 folder table
  while read -r speaker _ <&3; do
    number=$((number + 1))
    folder=$exp/without$number
    mkdir -p "$folder/data"
    for table in train all; do
      speaker=$speaker awk '$2 != ENVIRON["speaker"] ""' "$data/$table/utt2spk" >"$folder/$table.others"
    done
    subset "$folder/train.others" "$data/train" "$folder/data"
    hmmtok discover --config=digits-units --num-states=2 --seed=1 "${plain[@]}" "${jobs[@]}" "$folder/data" "$folder"
    hmmtok decode "${jobs[@]}" "$folder/final.mdl" "$data/all" "$folder/all.txt"
    hmmtok extract-ngrams "$folder/all.txt" "$folder/all.ngrams"
    lines_of "$folder/all.others" "$data/all/text" >"$folder/labels"
    hmmtok classify train --svm=linear --tf=sqrt "$folder/all.ngrams" "$folder/labels" "$folder/classifier" >/dev/null
    hmmtok classify apply "$folder/classifier" "$folder/all.ngrams" "$folder/scores"
    awk 'NR == FNR { known[$1]; next } !($1 in known)' "$folder/all.others" "$folder/scores"
  done 3<"$data/all/spk2utt" >"$exp/new_speakers.scores"
  hmmtok score topics "$data/all/text" "$exp/new_speakers.scores" | value_of accuracy
}

# subset UTT2SPK FROM TO: a data directory with the audio of those utterances alone.
subset() {
  cp "$1" "$3/utt2spk"
  if [[ -f $2/segments ]]; then
    cp "$2/wav.scp" "$3"
    lines_of "$1" "$2/segments" >"$3/segments"
  else
    lines_of "$1" "$2/wav.scp" >"$3/wav.scp"
  fi
}

classification() {
  local exp=$work/exp/units number=0 variant accuracy
  if ! awk 'NF != 2 { exit 1 }' "$data/all/text"; then
    echo "Classification is left out: it needs one word in each utterance."
    return
  fi
  # Units that speakers share carry over to new speakers; short-words' own tell the known speakers' words apart.
  for variant in 'digits-units --num-states=2' 'digits-units --num-states=1 --num-gauss=8' \
    'digits-units --num-units=100 --num-gauss=2' 'digits-units --num-states=2 --energy-column=0' \
    'digits-units --num-states=1 --num-gauss=8 --num-units=60' 'digits-units --num-states=2 --delta-order=1' \
    short-words short-words; do
    number=$((number + 1))
    # shellcheck disable=SC2086 # a variant is a preset and more options
    hmmtok discover --config $variant --seed=$number "${plain[@]}" "${jobs[@]}" "$data/train" "$exp/$number"
    hmmtok decode "${jobs[@]}" "$exp/$number/final.mdl" "$data/all" "$exp/$number/all.txt"
  done
  hmmtok extract-ngrams "$exp/1/all.txt" "$exp/one.ngrams"
  hmmtok extract-ngrams "$exp"/[1-8]/all.txt "$exp/joined.ngrams"
  printf '%-16s %14s %32s\n' Tokenizers 'Official split' 'Speakers new to the classifier'
  for variant in one joined; do
    hmmtok classify train --svm=linear --tf=sqrt "$exp/$variant.ngrams" "$data/train/text" "$exp/$variant.classifier" >/dev/null
    hmmtok classify apply "$exp/$variant.classifier" "$exp/$variant.ngrams" "$exp/$variant.scores"
    accuracy=("$(hmmtok score topics "$data/test/text" "$exp/$variant.scores" | value_of accuracy)")
    accuracy+=("$(hmmtok classify cv --svm=linear --tf=sqrt --groups="$data/all/utt2spk" \
      "$exp/$variant.ngrams" "$data/all/text" | value_of accuracy)")
    printf '%-16s %14s %32s\n' "$variant" "${accuracy[@]}"
  done
  echo "ngram_accuracy ${accuracy[0]}"
  echo "ngram_accuracy_unseen_speakers ${accuracy[1]}" # by the classifier; the tokenizers heard them
  # The first tokenizer again. With more speakers than FSDD's six, one for each would take too long.
  number=$(wc -l <"$data/all/spk2utt")
  if ((number >= 2 && number <= 6)); then
    accuracy=("$(new_speakers "$exp")")
    echo "ngram_accuracy_one_tokenizer_new_speakers ${accuracy[0]}"
  fi
}
