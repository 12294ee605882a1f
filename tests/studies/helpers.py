from app.examples import example_path
from app.formats.documents.document import read_document
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.studies.run import prepare_study


def example(name, series_file):
    site = load_site(example_path(name))
    return site, load_series(site, [example_path(name, series_file)]).series


def example_options(name, file):
    return read_document(example_path(name, file).read_bytes(), file)


def run_study(kind, site, series, **options):
    return prepare_study(kind, site, series, options).run()
