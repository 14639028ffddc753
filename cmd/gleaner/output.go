package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

// guardOutput escapes, in all that commands print, whatever a terminal would act
// on. File data, JSON and progress bars must be written to visible.Raw.
func guardOutput(root *cobra.Command) {
	root.SetOut(visible.NewWriter(os.Stdout))
	root.SetErr(visible.NewWriter(os.Stderr))
}

func printError(w io.Writer, err error) {
	if ran, ok := errors.AsType[runError](err); ok {
		fmt.Fprintf(w, "gleaner: %s\n", visible.Error(ran.error))
		return
	}
	// Cobra's suggestions have lines of their own.
	problem, suggestions, found := strings.Cut(err.Error(), suggestionsHeading)
	if found {
		suggestions = suggestionsHeading + suggestions
	}
	fmt.Fprintf(w, "gleaner: %s%s\n", visible.Text(problem), suggestions)
}

const suggestionsHeading = "\n\nDid you mean this?\n"

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(visible.Raw(w))
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printTable aligns rows. Cells are made safe for a terminal.
func printTable(w io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// printable quotes text that a terminal would act on rather than show.
func printable(text string) string {
	if visible.Text(text) != text {
		return strconv.Quote(text)
	}
	return text
}
