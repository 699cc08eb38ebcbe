# shellcheck shell=bash disable=SC2154
# Units from a pretrained encoder, beside k-means on the same frames. It needs recipe.sh, and the option `encoder`.

# encoded_copy MODEL DATA COPY: a data directory of the same recordings, with the model's features.
encoded_copy() {
  local table
  mkdir -p "$3"
  for table in wav.scp segments utt2spk text; do
    if [[ -f $2/$table ]]; then cp "$2/$table" "$3"; fi
  done
  hmmtok compute-feats --features-from="$1" "${jobs[@]}" "$3"
}

# encoder_units AUDIO DATA FOLDER: DATA lists the same recordings. FOLDER gets discover's files and its `cpu` seconds,
# the features in data/, and kmeans.mdl with kmeans.txt and kmeans.ctm.
encoder_units() {
  local folder=$3
  mkdir -p "$folder"
  timed "$folder/cpu" hmmtok discover --encoder="$encoder" --report=false "${jobs[@]}" "$1" "$folder"
  timed "$folder/features.cpu" encoded_copy "$folder/final.mdl" "$2" "$folder/data"
  "$python" "$recipes/utils/kmeans_model.py" "$folder/data" "$folder/kmeans.mdl"
  hmmtok decode --ctm="$folder/kmeans.ctm" "${jobs[@]}" "$folder/kmeans.mdl" "$folder/data" "$folder/kmeans.txt"
}
