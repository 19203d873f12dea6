#!/bin/bash
# The life of a batch job, in the current directory. doc/tutorials/batch_job.md explains it.
# It takes half a minute, and writes result.png. The arguments are a launcher, if any:
#   bash batch_job.sh mpiexec -n 2
set -e
[ -e problem.toml ] || cp "$(dirname "$0")/two_bands.toml" problem.toml

lognmps fit problem.toml -o fit.png
lognmps estimate problem.toml --ranks 2 --tolerance 1e-2 1e-3

"$@" lognmps run problem.toml -o result.h5 --set max_time=1 || [ $? -eq 3 ]
"$@" lognmps run problem.toml -o result.h5

lognmps show result.h5
lognmps plot result.h5
lognmps export result.h5 -o tables --n-iw 100 --n-tau 201
