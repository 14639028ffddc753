package etcd

import (
	"sync/atomic"

	"github.com/rs/zerolog"
	"go.uber.org/zap/zapcore"
)

// logCore carries the client's log into ours. The client warns of every failed
// try, and we report the outcome ourselves, so all but its errors are logged at
// debug level.
type logCore struct {
	log  zerolog.Logger
	last atomic.Pointer[error]
}

func levelOf(level zapcore.Level) zerolog.Level {
	if level >= zapcore.ErrorLevel {
		return zerolog.ErrorLevel
	}
	return zerolog.DebugLevel
}

func fieldsOf(fields []zapcore.Field) map[string]any {
	encoder := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(encoder)
	}
	return encoder.Fields
}

func (c *logCore) Enabled(level zapcore.Level) bool { return level > zapcore.DebugLevel }
func (c *logCore) Sync() error                      { return nil }

func (c *logCore) With(fields []zapcore.Field) zapcore.Core {
	return &logCore{log: c.log.With().Fields(fieldsOf(fields)).Logger()}
}

func (c *logCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c *logCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	for _, field := range fields {
		if err, ok := field.Interface.(error); ok {
			c.last.Store(&err)
		}
	}
	c.log.WithLevel(levelOf(entry.Level)).Str("from", "etcd client").Fields(fieldsOf(fields)).Msg(entry.Message)
	return nil
}

// lastError has the cause, such as a bad certificate, where the client returns only a timeout.
func (c *logCore) lastError() error {
	if err := c.last.Load(); err != nil {
		return *err
	}
	return nil
}
