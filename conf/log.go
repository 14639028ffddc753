package conf

// Log says what is logged, and how.
type Log struct {
	Level  string
	Format string
}

func (l *Log) table() table {
	return table{
		{"log-level", "info", choice(&l.Level, "LEVEL", "trace", "debug", "info", "warn", "error", "off"), "least level logged: trace, debug, info, warn, error or off"},
		{"log-format", "auto", choice(&l.Format, "FORMAT", "auto", "console", "json"), "console, json, or auto for console on a terminal"},
	}
}
