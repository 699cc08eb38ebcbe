# shellcheck shell=bash disable=SC2154
# A semi-continuous model is trained on the other speakers, and adapted to each one in turn.

ranks=(4 16 32 64)

# plsa_systems FOLDER SET MODE: adapt to one of plsa_sets.py's sets in each way, and decode the speaker's test set.
plsa_systems() {
  local folder=$1 set=$2 mode=$3 words=(--text="$data/all/text") default_rank=64 update rank keep
  [[ $mode == supervised ]] || words=(--grammar="$data/grammar.txt") default_rank=16

  # These take less time than a cluster's job takes to start.
  adapted() {
    local name=$1
    shift
    hmmtok adapt-plsa "${words[@]}" "$@" --nj=1 "$folder/semi.mdl" "$folder/sets/$set" "$folder/adapted.mdl"
    hmmtok decode --grammar="$data/grammar.txt" --nj=1 \
      "$folder/adapted.mdl" "$folder/test" "$folder/$mode/$set/$name.txt"
  }

  adapted reestimated --method=reestimate --interpolate=1
  adapted interpolated --method=reestimate
  adapted paper --config=paper-plsa --factors="$folder/32.plsa"
  # The paper had three hours, which visit every state.
  adapted kept --config=paper-plsa --keep-unvisited --factors="$folder/32.plsa"
  adapted plsa --factors="$folder/$default_rank.plsa"
  if [[ $set == half-* ]]; then
    adapted ratio --update=u --rank=16 --rebuild=ratio --factors="$folder/16.plsa"
  elif [[ $ablation == true ]]; then
    for update in u sigma v u,sigma u,v sigma,v u,sigma,v; do
      [[ $update == *v ]] && keep=(--keep-unvisited) || keep=() # only V can lose a state
      for rank in "${ranks[@]}"; do
        adapted "$update-$rank" --config=paper-plsa ${keep[@]+"${keep[@]}"} --update="$update" --rank="$rank" \
          --factors="$folder/$rank.plsa"
      done
    done
  fi
}

plsa_speaker() {
  local folder=$1 set rank
  hmmtok train-hmm --supervised --config=digits-semi "${jobs[@]}" \
    "$folder/others" "$folder/others/text" "$folder/semi.mdl"
  hmmtok decode --grammar="$data/grammar.txt" --nj=1 "$folder/semi.mdl" "$folder/test" "$folder/unadapted.txt"
  for rank in "${ranks[@]}"; do # factorising costs more than adapting, and depends on the model alone
    hmmtok adapt-plsa --rank="$rank" --factors-out="$folder/$rank.plsa" --text="$data/all/text" --nj=1 \
      "$folder/semi.mdl" "$folder/sets/10-0" "$folder/adapted.mdl"
  done
  for set in "$folder"/sets/*; do
    set=${set##*/}
    plsa_systems "$folder" "$set" supervised
    [[ $set == half-* ]] || plsa_systems "$folder" "$set" unsupervised
  done
}

plsa_tables() {
  local exp=$work/exp/plsa folder speaker
  rm -rf "$exp" # the tables take in every hypothesis that is there
  "$python" "$recipe/local/plsa_sets.py" --speakers="$speakers" "$data" "$exp"
  while read -r folder speaker <&3; do
    echo "adapting to $speaker, in $exp/$folder" >&2
    in_one_process "$exp/$folder/log" plsa_speaker "$exp/$folder"
  done 3<"$exp/speakers"
  "$python" "$recipe/local/plsa_tables.py" "$exp"
}
