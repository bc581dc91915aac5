#!/usr/bin/env bash
# Installs the wheel, the source distribution and the git URL with core dependencies alone, and runs the quickstart
# and a compiled book of steps outside the checkout.
# With --oldest, it runs all the tests on the minimum versions that pyproject.toml declares.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
python -m venv "$work/venv"
pip=("$work/venv/bin/pip" --quiet --disable-pip-version-check)

if [[ ${1:-} == --oldest ]]; then
    grep -oP '"\K[\w.\[\]-]+>=[\d.]+(?=")' "$checkout/pyproject.toml" | sed 's/\[.*\]//; s/>=/==/' > "$work/oldest.txt"
    cat "$work/oldest.txt"
    "${pip[@]}" install --constraint "$work/oldest.txt" -e "$checkout[all]" pytest-xdist statsmodels xlwt
    cd "$checkout"
    "$work/venv/bin/pytest" -n auto "${@:2}"
    exit
fi

python -m build --outdir "$work/dist" "$checkout" > /dev/null
cp "$checkout/docs/examples/quickstart.py" "$work"
sed -n '/^```python/,/^```/{/^```/!p}' "$checkout/docs/recording.md" > "$work/book.py"
cd "$work"
grep -q "def step" book.py
for source in dist/*.whl dist/*.tar.gz "git+file://$checkout"; do
    "${pip[@]}" install "$source"
    venv/bin/python quickstart.py | grep "Annuity option  *42.0175"
    venv/bin/python book.py | grep "replicates, compiled$"
    for package in framework contracts markets; do
        test -f venv/lib/*/site-packages/$package/py.typed
    done
    venv/bin/python -c "import framework.testing" 2> error.txt && exit 1
    grep -q 'pip install ".\[testing\]"' error.txt
    "${pip[@]}" uninstall --yes annuitas
done
