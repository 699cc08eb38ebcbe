# shellcheck shell=bash
# What every recipe shares: options, stages that resume, and RESULTS.
#
# A recipe sets the defaults of its own options, lists them in `options`, sources this file and calls
# `start_recipe "$@"`. Then come `stage NUMBER FUNCTION` lines, and last `finish_recipe`.
set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true # bash 3 has none
export LC_NUMERIC=C

recipes=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
recipe=$(cd "$(dirname "$0")" && pwd)
export PYTHONPATH=$recipes/utils${PYTHONPATH:+:$PYTHONPATH}
stage='' stop_stage=1000 nj='' cmd=''
corpus='' work='' stamp='' python=''
options=(${options[@]+"${options[@]}"})
jobs=() # --nj and --cmd, for the commands that take them

die() {
  echo "$0: ERROR: $*" >&2
  exit 1
}

# Python looks in the current folder first, where a clone's source, which has no compiled kernels, would hide the
# installed package. Its own -I also drops PYTHONPATH and --user installs, and -P needs 3.11.
python_code() { "$python" -c "import sys; sys.path[:] = filter(None, sys.path); $1" "${@:2}"; }

hmmtok() { python_code 'import hmmtok.__main__' "$@"; }

# in_one_process LOG FUNCTION [ARG...]: for hundreds of commands that each take less time than Python takes to start.
# FUNCTION's hmmtok commands run after it has returned, so it must not read what they write, or print anything itself.
in_one_process() {
  (
    # shellcheck disable=SC2317,SC2329 # FUNCTION calls it
    hmmtok() { printf '%s\0' "$#" "$@"; }
    "${@:2}"
  ) | "$python" "$recipes/utils/run_commands.py" "$1"
}

# The value of KEY in a file of `key value` lines, or on standard input.
value_of() { awk -v key="$1" '$1 == key { print $2; found = 1 } END { exit !found }' "${2:--}"; }

# lines_of KEYS TABLE: the lines of TABLE whose key starts a line of KEYS.
lines_of() { awk 'NR == FNR { wanted[$1]; next } $1 in wanted' "$1" "$2"; }

mean() { awk '{ sum += $1 } END { if (!NR) exit 1; printf "%.2f\n", sum / NR }'; }

# Run a command, and write its CPU seconds to FILE.
timed() {
  local file=$1 TIMEFORMAT='%U %S'
  shift
  { time "$@" 2>&3; } 3>&2 2>"$file.raw"
  awk '{ printf "%.1f\n", $1 + $2 }' "$file.raw" >"$file"
  rm "$file.raw"
}

find_python() {
  local command beside=''
  command=$(type -P hmmtok) && beside=$(sed -n '1s/^#!//p' "$command")
  for python in "${PYTHON:-}" "$beside" "$recipes/../.venv/bin/python" python3; do
    if [[ -n $python ]] && python_code 'import hmmtok.simd' 2>/dev/null; then return; fi
  done
  die "hmmtok is not installed; run 'make install', or set PYTHON to a Python that has it"
}

start_recipe() {
  local name known=(stage stop_stage nj cmd ${options[@]+"${options[@]}"}) usage="usage: $0"
  for name in "${known[@]}"; do usage+=" [--${name//_/-} X]"; done
  usage+=" CORPUS-DIR WORK-DIR"
  while [[ ${1:-} == -* ]]; do
    if [[ $1 == -h || $1 == --help ]]; then
      sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
      echo "$usage"
      exit
    fi
    [[ $1 != *=* ]] || set -- "${1%%=*}" "${1#*=}" "${@:2}"
    name=${1#--} && name=${name//-/_}
    [[ " ${known[*]} " == *" $name "* && $# -ge 2 ]] || die "$1 is not an option, or has no value; $usage"
    printf -v "$name" %s "$2"
    shift 2
  done
  [[ $# -eq 2 && $stage$stop_stage =~ ^[0-9]+$ ]] || die "$usage"
  [[ -d $1 ]] || die "$1: no such folder; give the corpus first, then a folder to work in"
  find_python
  corpus=$(cd "$1" && pwd)
  mkdir -p "$2/stages"
  work=$(cd "$2" && pwd)
  [[ -z $nj ]] || jobs+=("--nj=$nj")
  [[ -z $cmd ]] || jobs+=("--cmd=$cmd")
  local settings=()
  for name in ${options[@]+"${options[@]}"}; do settings+=("$name=${!name}"); done
  stamp=$("$python" "$recipes/utils/stamp.py" "$corpus" "$recipe" "$recipes/../conf" ${settings[@]+"${settings[@]}"})
}

# Run FUNCTION, unless it has finished with this corpus, these options and these scripts. What it prints goes into
# RESULTS. With --stage N, stages from N on run again, and earlier ones are taken as they are.
stage() {
  local number=$1 name=$2 record other
  record=$work/stages/$(printf %02d "$number")-$name
  if ((number < ${stage:-0} || number > stop_stage)); then return; fi
  if [[ -z $stage && -f $record.done && $(<"$record.done") == "$stamp" ]]; then
    echo "== stage $number: $name (already done)" >&2
    return
  fi
  echo "== stage $number: $name" >&2
  for other in "$work"/stages/*.done; do # later stages may rest on this one
    [[ ${other##*/} < $(printf %02d "$number") ]] || rm -f "$other"
  done
  "$name" >"$record.txt"
  echo "$stamp" >"$record.done"
}

finish_recipe() {
  local record
  for record in "$work"/stages/*.done; do
    if [[ -s ${record%.done}.txt ]]; then cat "${record%.done}.txt" && echo; fi
  done >"$work/RESULTS.part"
  mv "$work/RESULTS.part" "$work/RESULTS"
  cat "$work/RESULTS"
}
