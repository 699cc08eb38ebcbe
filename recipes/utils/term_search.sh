# shellcheck shell=bash disable=SC2154
# Term search with our units, beside its two usual baselines. It needs recipe.sh.

# compare_searches FOLDER MODEL TRAINING-DATA QUERY-DATA EXAMPLES-CTM DOCUMENTS-DATA
compare_searches() {
  local folder=$1 model=$2 training=$3 queries=$4 examples=$5 documents=$6
  hmmtok train-gmm "${jobs[@]}" "$training" "$folder/gmm.mdl"

  search_row() {
    local name=$1 title=$2 key cells=()
    shift 2
    hmmtok search --spans="$examples" --max-hits=100000 "${jobs[@]}" "$@" "$queries" "$documents" "$folder/$name.hits"
    hmmtok score search "$documents/text" "$folder/$name.hits" >"$folder/$name.score"
    for key in p_at_n map eer; do cells+=("$(value_of "$key" "$folder/$name.score")"); done
    printf '%-24s %6.1f %6.1f %6.1f\n' "$title" "${cells[@]}"
  }

  printf '%-24s %6s %6s %6s\n' 'DTW on' P@N MAP EER
  search_row mfcc MFCCs --compare=features "$folder/gmm.mdl"
  search_row gmm 'GMM posteriors' --config=search-gmm "$folder/gmm.mdl"
  search_row units "units' posteriors" "$model"
  awk '$1 == "p_at_n" { misses[++n] = 100 - $2 }
    END { print "search_misses_cut", misses[1] ? sprintf("%.1f", 100 - 100 * misses[2] / misses[1]) : "nan" }' \
    "$folder/gmm.score" "$folder/units.score"
}
