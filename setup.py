"""What setup.cfg can't say: ship the top-level datasets/ folder inside the package."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["femcount", "femcount.*"]), "femcount.datasets.files"],
    package_dir={"femcount.datasets.files": "datasets"},
)
