from jaxlsw._cli.main import main


def test_the_demo_prints_the_papers_means_and_writes_its_figures(tmp_path, capsys, float32):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "SMI-CAC coherence: 0.628" in printed
    assert "SMI-CAC partial coherence: 0.159" in printed
    figures = list(tmp_path.iterdir())
    assert len(figures) == 11
    assert all(figure.read_bytes().startswith(b"\x89PNG") for figure in figures)
