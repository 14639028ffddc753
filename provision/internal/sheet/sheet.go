// Package sheet reads tables as spreadsheets save them: with any of the usual
// separators, a title above the header, empty rows, and columns in any order.
// It knows nothing of what the columns mean.
package sheet

import (
	"cmp"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	separators = ",;\t|"
	// maxPreamble bounds the rows above the header.
	maxPreamble = 50
)

// Column is one that a reader wants.
type Column struct {
	// Names are what its heading may be, in lower case. Messages use the first.
	Names    []string
	Optional bool
}

// Read calls row with the trimmed cells of the wanted columns, in their order,
// for each row below the header. Errors name the line.
func Read(text string, columns []Column, row func(cells []string) error) error {
	reader, places, err := findHeader(text, columns)
	if err != nil {
		return err
	}
	cells := make([]string, len(columns))
	points := decimalPoints{commas: reader.Comma == ';'}
	for rows := 0; ; {
		record, err := reader.Read()
		switch {
		case errors.Is(err, io.EOF) && rows == 0:
			return fault.New(fault.Invalid, "there are no rows below the header")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fault.Wrap(fault.Invalid, err, "this is not CSV")
		}
		if isBlank(record) || slices.Equal(locate(record, columns), places) { // files joined end to end repeat the header
			continue
		}
		rows++
		if err = cmp.Or(pick(cells, record, places, columns), points.check(cells)); err == nil {
			err = row(cells)
		}
		if err != nil {
			line, _ := reader.FieldPos(0)
			return fault.Wrap(fault.Invalid, err, "line %d", line)
		}
	}
}

func pick(cells, record []string, places []int, columns []Column) error {
	for i, place := range places {
		cells[i] = ""
		if place >= 0 && place < len(record) {
			cells[i] = trim(record[place])
		}
		if cells[i] == "" && !columns[i].Optional {
			return fault.New(fault.Invalid, "the column %q is empty", columns[i].Names[0])
		}
	}
	return nil
}

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' })
}

func isBlank(record []string) bool {
	return !slices.ContainsFunc(record, func(cell string) bool { return trim(cell) != "" })
}

// findHeader returns a reader of the rows below the header, and where each column is in them.
func findHeader(text string, columns []Column) (*csv.Reader, []int, error) {
	var required []string
	for _, c := range columns {
		if !c.Optional {
			required = append(required, c.Names[0])
		}
	}
	for _, separator := range separators {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		for range maxPreamble {
			record, err := reader.Read()
			if errors.Is(err, io.EOF) {
				break
			}
			if places := locate(record, columns); err == nil && places != nil {
				return reader, places, nil
			}
		}
	}
	return nil, nil, fault.New(fault.Invalid, "no row names the columns; begin the file with the line %s", strings.Join(required, ","))
}

// locate returns nil unless the record is a header. A column that it lacks is at -1.
func locate(record []string, columns []Column) (places []int) {
	for _, c := range columns {
		place := -1
		for _, name := range c.Names {
			place = slices.IndexFunc(record, func(cell string) bool { return strings.EqualFold(trim(cell), name) })
			if place >= 0 {
				break
			}
		}
		if place < 0 && !c.Optional {
			return nil
		}
		places = append(places, place)
	}
	return places
}
