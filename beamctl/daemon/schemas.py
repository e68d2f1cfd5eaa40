"""The shapes of replies, for the OpenAPI document."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


class Reply(BaseModel):
    """Later versions may add fields."""

    model_config = ConfigDict(extra="allow")


class ErrorDetail(Reply):
    type: str = Field(description="The name of the Python exception, such as InputError")
    message: str


class ErrorReply(Reply):
    error: ErrorDetail


class JobProgress(Reply):
    stage: str
    done: int
    total: int


class JobReply(Reply):
    id: str
    kind: str
    state: Literal["queued", "running", "done", "failed", "aborted"]
    progress: JobProgress | None
    run: int | None
    warnings: list[str] = Field(description="Those of a run, known before anything moves")
    estimate: dict[str, int] | None = Field(description="The `seconds` that a run will take")
    result: dict[str, Any] | None
    error: ErrorDetail | None


class StatusReply(Reply):
    version: str
    bench: str
    simulated: bool
    instruments: dict[str, dict[str, Any]]
    angle_deg: float | None = Field(description="Null while moving or unknown")
    beam: dict[str, Any] | None = Field(description="Null while the array's codes are unknown")
    jobs: list[JobReply]
    warnings: list[str]


class RunReply(Reply):
    id: int
    name: str | None
    state: Literal["running", "complete", "aborted", "failed", "interrupted"]
    started_at: str
    simulated: bool
    samples_taken: int
    samples_planned: int
    readings_planned: int
    tags: list[str]
    verdict: Literal["pass", "fail"] | None = Field(description="Null until it has been compared")


class ComparisonReply(Reply):
    verdict: Literal["pass", "fail"]
    stray_signal_db: float
    pointing_error_deg: float | None
    main_beam_rms_db: float | None
    findings: list[dict[str, Any]]
    checks: list[dict[str, Any]] = Field(description="The beams' own limits, as measured")
    uncertainty: dict[str, float | None] = Field(description="Standard deviations, from the noise")
    phi_deg: float
    comparisons: list[dict[str, Any]]
