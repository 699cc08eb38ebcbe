# shellcheck shell=bash disable=SC2154
# Adapting a model of clean strings to a background. The insertion penalty is the best on clean development strings,
# except in the rows that say "retuned": theirs is the best on noisy development strings.

penalties=(0 20 40 80 120 160 240)
systems=(unadapted long-term long-term-blind never-forgetting never-forgetting-blind long-term-end-pointer
  instantaneous instantaneous-blind instantaneous-end-pointer)

# recognise SYSTEM PENALTY MODEL DATA HYP [OPTION...]
recognise() {
  local system=$1 command=(adapt-silence --config=digits-silence)
  case $system in
    unadapted) command=(decode) ;;
    # The paper carries the model on whole, and it is there that blind competitors diverge.
    never-forgetting*) command+=(--forget=0) ;;
    long-term-end-pointer) command+=(--silence-from=energy) ;;
    instantaneous-end-pointer)
      command=(adapt-silence --config=digits-silence-instantaneous --first-pass-penalty="$clean_penalty")
      ;;
    instantaneous*) command+=(--mode=instantaneous) ;;
  esac
  [[ $system != *-blind ]] || command+=(--competitors=blind)
  hmmtok "${command[@]}" --insertion-penalty="$2" "${jobs[@]}" "${@:6}" "$3" "$4" "$5"
}

# try_penalties SYSTEM MODEL SET
try_penalties() {
  local penalty
  for penalty in "${penalties[@]}"; do
    recognise "$1" "$penalty" "$2" "$data/$3" "$exp/dev.txt"
    hmmtok score wer "$data/$3/text" "$exp/dev.txt"
  done
}

# best_penalty SYSTEM MODEL SET: the smallest of those with the fewest errors.
best_penalty() {
  in_one_process "$exp/dev.log" try_penalties "$@" | value_of errors |
    paste - <(printf '%s\n' "${penalties[@]}") | sort -s -n -k1,1 | awk 'NR == 1 { print $2 }'
}

# silence_table NAME MODEL SET TITLE: starts a table, whose rows go to the folder NAME.
silence_table() {
  table=$exp/$1 model=$2 set=$data/$3
  echo
  awk -v title="$4" '{ words += NF - 1 }
    END { printf "Speech-silence, %s: %d utterances, %d words\n", title, NR, words }' "$set/text"
  printf '%-26s %7s %6s %4s %4s %4s %18s %18s\n' System Penalty WER Sub Del Ins 'Errors cut' 'Insertions cut'
}

# silence_row SYSTEM PENALTY [SUFFIX]: cuts are from the table's row "unadapted". Every take is in several strings, and
# a few clips of noise lie under all of them, so the intervals resample whole speakers and whole clips.
silence_row() {
  local name=$1${3:-} groups=(--groups="$set/utt2spk")
  [[ ! -f $set/utt2noise ]] || groups+=(--groups="$set/utt2noise")
  recognise "$1" "$2" "$model" "$set" "$table/$name.txt"
  hmmtok score wer --baseline="$table/unadapted.txt" "${groups[@]}" "$set/text" "$table/$name.txt" >"$table/$name.score"
  awk -v name="$name" -v penalty="$2" '
    function whole(key) { return sprintf("%d", sprintf("%.0f", of[key])) }
    function cut(key) {
      if (name == "unadapted" || !(key in of)) return "-"
      return whole(key) ((key "_low") in of ? " [" whole(key "_low") ", " whole(key "_high") "]" : "")
    }
    { of[$1] = $2 }
    END {
      printf "%-26s %7d %6.2f %4d %4d %4d %18s %18s\n", name, penalty, of["wer"], of["substitutions"], of["deletions"],
        of["insertions"], cut("errors_cut"), cut("insertions_cut")
    }' "$table/$name.score"
}

# headline KEY SYSTEM COUNT: from the counts, as a cut that is rounded twice may be a digit off.
headline() {
  awk -v key="$1" -v count="$3" '$1 == count { after = $2 } $1 == "baseline_" count { before = $2 }
    END { print key, before ? sprintf("%.1f", 100 * (1 - after / before)) : "nan" }' "$table/$2.score"
}

retuned_rows() {
  local system penalty
  for system in unadapted long-term; do
    penalty=$(best_penalty "$system" "$model" noise_dev)
    silence_row "$system" "$penalty" -retuned
  done
}

# How the errors move as adaptation goes on: noise_test comes round until there are 2000 utterances, or ten times.
long_run() {
  local folder=$exp/long_run laps lap file system
  laps=$(awk 'END { laps = int((2000 + NR - 1) / NR); print laps < 10 ? laps : 10 }' "$data/noise_test/feats.scp")
  mkdir -p "$folder/data" "$folder/one"
  for file in feats.scp utt2spk text; do
    for ((lap = 0; lap < laps; lap++)); do sed "s/^/$lap-/" "$data/noise_test/$file"; done >"$folder/data/$file"
  done
  # One thread here, so that CPU time can be measured. A decode of one utterance shows what of it is start-up.
  head -n 1 "$folder/data/feats.scp" >"$folder/one/feats.scp"
  timed "$folder/start.cpu" recognise unadapted 0 "$model" "$folder/one" "$folder/one.txt" --nj=1 --cmd=
  printf '\nSpeech-silence, %d noisy utterances in a row: CPU s, and sub/del/ins in each lap of the set\n' \
    "$(wc -l <"$folder/data/feats.scp")"
  for system in unadapted long-term long-term-blind never-forgetting never-forgetting-blind; do
    timed "$folder/$system.cpu" \
      recognise "$system" "$clean_penalty" "$model" "$folder/data" "$folder/$system.txt" --nj=1 --cmd=
    printf '%-26s %7s' "$system" "$(<"$folder/$system.cpu")"
    in_one_process "$folder/score.log" score_laps "$folder" "$laps" "$system" |
      awk '$1 == "substitutions" || $1 == "deletions" { cell = cell $2 "/" }
        $1 == "insertions" { printf " %10s", cell $2; cell = "" } END { print "" }'
  done
  paste "$folder"/{start,unadapted,long-term}.cpu |
    awk '{ print "silence_cost", ($2 > $1 ? sprintf("%.1f", ($3 - $1) / ($2 - $1)) : "nan") }'
}

# score_laps FOLDER LAPS SYSTEM
score_laps() {
  local lap
  for ((lap = 0; lap < $2; lap++)); do
    grep "^$lap-" "$1/data/text" >"$1/text$lap"
    hmmtok score wer "$1/text$lap" "$1/$3.txt"
  done
}

noise_tables() {
  local system penalty
  hmmtok compute-feats "${jobs[@]}" "$data/noise_dev"
  hmmtok compute-feats "${jobs[@]}" "$data/noise_test"

  silence_table noise "$strings" noise_test 'strings in noise'
  for system in "${systems[@]}"; do silence_row "$system" "$clean_penalty"; done
  retuned_rows
  headline silence_insertions_cut long-term insertions
  headline silence_wer_cut long-term errors
  headline silence_instantaneous_wer_cut instantaneous-end-pointer errors
  long_run

  silence_table no_penalty "$strings" noise_test 'strings in noise, with no insertion penalty'
  for system in unadapted long-term instantaneous-end-pointer; do silence_row "$system" 0; done

  # A control: how much of the gain does a model get by being broader from the start?
  hmmtok train-hmm --supervised --config=digits-strings --silence-gauss=128 --variance-floor=0.2 "${jobs[@]}" \
    "$data/strings_train" "$data/strings_train/text" "$exp/broad.mdl"
  penalty=$(best_penalty unadapted "$exp/broad.mdl" strings_dev)
  silence_table broad "$exp/broad.mdl" noise_test 'strings in noise, with a broader model'
  for system in unadapted long-term; do silence_row "$system" "$penalty"; done
  retuned_rows
}

silence_tables() {
  local exp=$work/exp/silence strings=$work/exp/supervised/strings.mdl clips=${noise:-$corpus/../esc10}
  local clean_penalty table model set system
  [[ -z $noise || -d $noise ]] || die "--noise $noise: no such folder; give one that holds recordings of noise"
  [[ ! -d $clips ]] || "$python" "$recipe/local/add_noise.py" "$clips" "$data"
  clean_penalty=$(best_penalty unadapted "$strings" strings_dev)

  silence_table matched "$strings" strings_test 'matched strings'
  for system in "${systems[@]}"; do silence_row "$system" "$clean_penalty"; done
  headline silence_matched_wer_cut long-term errors

  silence_table pauses "$strings" pauses_test 'long pauses'
  for system in "${systems[@]}"; do silence_row "$system" "$clean_penalty"; done
  headline silence_pauses_wer_cut long-term errors

  if [[ -d $clips ]]; then
    noise_tables
  else
    echo "Strings in noise are left out: there is no esc10 beside the corpus. Give --noise DIR."
  fi
}
