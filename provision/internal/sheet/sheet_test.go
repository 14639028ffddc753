package sheet

import (
	"strings"
	"testing"
)

var columns = []Column{{Names: []string{"node", "host"}}, {Names: []string{"time"}}, {Names: []string{"note"}, Optional: true}}

func read(text string) (string, error) {
	var rows []string
	err := Read(text, columns, func(cells []string) error {
		rows = append(rows, strings.Join(cells, "/"))
		return nil
	})
	return strings.Join(rows, " "), err
}

func TestSavedFormsReadAlike(t *testing.T) {
	for _, text := range []string{
		"node,time\na,1\nb,2\n",
		"sep=;\nNode;TIME\na;1\n;\n\nb;2",
		"Uptimes of \"room 4\"\n\n\ttime \tHost\tother\n\t1\ta\tx\n\t 2\tb\n",
		"\"node\", \"time\"\n\"a\", \"1\"\nnode,time\nb,\u00a02,,\n",
	} {
		if got, err := read(text); err != nil || got != "a/1/ b/2/" {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                     "begin the file with the line node,time",
		"a,1\n":                "no row names the columns",
		"node;time\na;7.200\n": "decimals or thousands",
		"node,time\n":          "no rows",
		"node,time\n\na\n":     `line 3: the column "time" is empty`,
		"node,time\n\"a,1\nb,": "not CSV",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestTimes(t *testing.T) {
	for cell, want := range map[string]float64{
		"90": 90, "1.5": 1.5, "1,5": 1.5, "1,234,567": 1234567, "1.234,5": 1234.5, "1\u202f234": 1234, "1.2E+03": 1200, "36h": 129600,
		"1970-01-02": 86400, "1970/1/2 0:01": 86460, "1970-01-02T01:00:00+01:00": 86400, "1970-01-01 00:00:01.5": 1.5,
	} {
		if got, err := new(Clock).Seconds(cell); err != nil || got != want {
			t.Errorf("%q is %v, %v; want %v", cell, got, err, want)
		}
	}
	for cell, want := range map[string]string{"1,234": "thousands", "01/02/2026 10:00": "the month", "-4": "not a time", "NaN": "not a time"} {
		if _, err := new(Clock).Seconds(cell); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", cell, err)
		}
	}
	var clock Clock
	_, _ = clock.Seconds("5")
	if _, err := clock.Seconds("2026-01-01"); err == nil {
		t.Error("a date was taken after an offset")
	}
}
