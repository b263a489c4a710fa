"""Make docs/images/covariances.png by running the code of docs/covariances.md."""

import re
from contextlib import chdir
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    """Run the page's code in the folder of images, and reduce its picture to a palette so that the file is small."""
    page = (DOCS / "covariances.md").read_text(encoding="utf-8")
    with chdir(DOCS / "images"):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
        picture = Image.open("covariances.png").convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
        picture.save("covariances.png", optimize=True)


if __name__ == "__main__":
    main()
