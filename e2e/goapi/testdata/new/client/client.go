package client

import "example.org/m/internal/core"

type Info = core.Info
