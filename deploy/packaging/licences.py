"""Prints the licences of the crates that the program links: licences.py TARGET, in the project's root."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

NOTICE = re.compile(r"(licen[cs]e|copying|copyright|notice)(?!.*\.(rs|py|sh|toml)$)", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--quiet", "--locked", "--features=ros2"], text=True)


def main(target: str) -> None:
    tree = cargo("tree", f"--target={target}", "--edges=normal,no-proc-macro", "--prefix=none")
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    packages = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))["packages"]
    crates_by_text = defaultdict(list)
    print("fleetmap holds Rust's standard library (MIT OR Apache-2.0) and these crates.")
    print("The source of each is the crate of that name and version.\n")
    for package in packages:
        crate = f"{package['name']} v{package['version']}"
        if crate not in linked or package["source"] is None:
            continue
        print(f"{crate}: {package['license'] or 'see below'}")
        # Bundled C libraries keep theirs in subfolders.
        for file in sorted(Path(package["manifest_path"]).parent.rglob("*")):
            if NOTICE.match(file.name) and file.is_file():
                crates_by_text[file.read_text("utf-8", "replace").strip()].append(crate)
    for text, crates in crates_by_text.items():
        print(f"\n{'=' * 79}\n{', '.join(dict.fromkeys(crates))}\n\n{text}")


if __name__ == "__main__":
    main(sys.argv[1])
