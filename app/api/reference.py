"""`python -m app.api.reference docs` writes the OpenAPI document and the JSON Schema of a site."""

import json
import sys
from pathlib import Path

from app.api.application import create_api
from app.api.schemas import site_schema
from app.service.settings import ServiceSettings

if __name__ == "__main__":
    documents = {"openapi.json": create_api(ServiceSettings()).openapi(), "site.schema.json": site_schema()}
    for name, document in documents.items():
        Path(sys.argv[1], name).write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
