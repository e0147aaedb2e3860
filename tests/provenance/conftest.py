import subprocess

import pytest

FILES = {
    ".gitignore": ".work/\n__pycache__/\n.pytest_cache/\n",
    "constraints.txt": "",
    "bayesedu/model.py": "",
    "bayesedu/report/page.py": "",
    "bayesedu/families/one/description.py": "",
    "bayesedu/families/two/graph.py": "",
    "docs/page.md": "",
    "models/first/model.toml": 'data = "study:first"',
    "models/second/model.toml": 'data = "study:first/part"',
    "models/third/model.toml": "",
    "models/third/study.py": 'study_module("second")',
}


class Checkout:
    def __init__(self, root):
        self.root = root

    def git(self, *arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=0"]
        subprocess.run(["git", *settings, *arguments], cwd=self.root, check=True)

    def write(self, files):
        for name, text in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)

    def commit(self, files):
        self.write(files)
        self.git("add", ".")
        self.git("commit", "-qm", "Change")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESEDU_WORK", raising=False)
    (found := Checkout(tmp_path / "checkout")).root.mkdir()
    found.git("init", "-q", "-b", "main")
    found.commit(FILES)
    return found
