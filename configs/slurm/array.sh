#!/bin/bash
# One seed for each task of a job array, and then a job that merges them.
# Run it on the login node, with mcfqmc on PATH:
#   bash array.sh SPEC SEEDS FOLDER [sbatch options for the array, such as --time=2:00:00]
# Running it again computes only the seeds that are missing.
set -euo pipefail
export SPEC=${1:?the spec} SEEDS=${2:?the number of seeds} FOLDER=${3:?a folder for the results}
shift 3

mcfqmc check "$SPEC" > /dev/null
mkdir -p "$FOLDER"

array=$(sbatch --parsable --job-name=mcfqmc-seed --array="1-$SEEDS" --ntasks=1 --requeue \
  --output="$FOLDER/seed%a.log" --open-mode=append "$@" <<'JOB'
#!/bin/bash
exec mcfqmc run "$SPEC" --seed "$SLURM_ARRAY_TASK_ID" --output "$FOLDER/seed$SLURM_ARRAY_TASK_ID.h5"
JOB
)

# afterany, because with afterok one failed task would leave the merge waiting for ever.
sbatch --job-name=mcfqmc-merge --dependency="afterany:${array%%;*}" --ntasks=1 \
  --output="$FOLDER/merge.log" <<'JOB'
#!/bin/bash
exec mcfqmc merge "$FOLDER"/seed*.h5 --output "$FOLDER/merged.h5"
JOB
