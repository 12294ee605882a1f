"""Request bodies. They are read up to a limit, by the readers of files, and a long one only once the key has passed."""

import io
from collections.abc import AsyncGenerator
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import Depends, HTTPException, Request, Response
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app.formats.documents.document import read_document
from app.formats.limits import MEGABYTE
from app.model.errors import InputError
from app.model.parsing import parse

Parsed = TypeVar("Parsed", bound=BaseModel)

UNNAMED = "body"
_LONGEST_NAME = 200
_SHORT_BYTES = 16_384
_FILE = {"type": "string", "format": "binary"}
FILE_CONTENT = {
    "text/csv": {"schema": {"type": "string"}},
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
}


class Upload(NamedTuple):
    data: bytes
    name: str

    def parsed(self, model: type[Parsed]) -> Parsed:
        return parse(model, read_document(self.data, self.name))


async def _chunks(request: Request) -> AsyncGenerator[bytes, None]:
    limit_mb, size = request.app.state.service.settings.max_body_mb, 0
    too_large = HTTPException(413, f"The body is larger than {limit_mb} MB, the limit set by EMS_MAX_BODY_MB.")
    if int(request.headers.get("content-length", 0)) > limit_mb * MEGABYTE:
        raise too_large
    async for chunk in request.stream():
        if (size := size + len(chunk)) > limit_mb * MEGABYTE:
            raise too_large
        yield chunk


def _is_form(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


def is_short(request: Request) -> bool:
    """Whether the body is one that the server would buffer anyway, and that reading cannot refuse."""
    return 0 < int(request.headers.get("content-length", 0)) <= _SHORT_BYTES and not _is_form(request)


async def read_body(request: Request) -> Upload:
    if _is_form(request):
        upload = await _only_part(request)
    else:
        body = io.BytesIO()  # joining the chunks would hold the body twice
        async for chunk in _chunks(request):
            body.write(chunk)
        upload = Upload(body.getvalue(), UNNAMED)
    name = request.query_params.get("name") or upload.name
    return Upload(upload.data, "".join(filter(str.isprintable, name[-_LONGEST_NAME:])) or UNNAMED)


async def _only_part(request: Request) -> Upload:
    try:
        form = await MultiPartParser(request.headers, _chunks(request), max_files=1, max_fields=1).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError.at(UNNAMED, f"is not a form with one file: {getattr(error, 'message', error)}") from None
    try:
        match [part for _, part in form.multi_items()]:
            case [UploadFile() as file]:
                return Upload(await file.read(), file.filename or UNNAMED)
            case [str(text)]:
                return Upload(text.encode(errors="replace"), UNNAMED)
        raise InputError.at(UNNAMED, "must be a form with one file and nothing else; options go in the query")
    finally:
        await form.close()


Body = Annotated[Upload, Depends(read_body)]
"""List it after the key's dependency, so that no body is read for a caller who is refused."""


def reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def takes(schema: dict[str, Any], others: dict[str, Any] | None = None) -> dict[str, Any]:
    """For a route's `openapi_extra`: the JSON that its body holds, and any other forms."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}, **(others or {})}}}


def json_response(document: BaseModel, status: int = 200) -> Response:
    """Serialise a model directly, since FastAPI would validate a returned one again, on another thread."""
    return Response(document.model_dump_json(by_alias=True), status, media_type="application/json")
