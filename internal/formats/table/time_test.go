package table

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

var timeTests = map[string]string{
	"2024-3-7 9:5:7":              "2024-03-07T09:05:07Z",
	"2024-03-17T09:05:07.25+0130": "2024-03-17T07:35:07.25Z",
	"2024/03/17":                  "2024-03-17T00:00:00Z",
	"3/17/2024 12:05 AM":          "2024-03-17T00:05:00Z",
	"17/03/2024 12:05 pm":         "2024-03-17T12:05:00Z",
	"01.02.24 09:05":              "2024-02-01T09:05:00Z",
	"March 7, 2024":               "2024-03-07T00:00:00Z",
	"7-Mar-24":                    "2024-03-07T00:00:00Z",
	"1710666307":                  "2024-03-17T09:05:07Z",
	"1710666307250":               "2024-03-17T09:05:07.25Z",
	"45368,5":                     "2024-03-17T12:00:00Z",

	"": "", "soon": "", "01/02/2024": "", "17/03/24": "", "2024-02-30": "", "2024-03-17 25:00": "",
	"1970-01-01 00:00:12": "", "2000-01-01": "", "2080-01-06": "", "45368": "", "-83356000": "", "1e300": "",
}

func TestParseTime(t *testing.T) {
	for cell, want := range timeTests {
		if got := ParseTime(cell); got.IsZero() != (want == "") || want != "" && got.Format(time.RFC3339Nano) != want {
			t.Errorf("ParseTime(%q) = %v, want %q", cell, got, want)
		}
	}
}

func TestARespelledTimeIsRightOrUnknown(t *testing.T) {
	sure := []string{time.RFC3339, time.DateTime, "2006-1-2 15:4:5", "02.01.2006 15:04:05", "Jan 2, 2006 3:04:05 PM"}
	doubtful := []string{"1/2/2006 3:04:05 PM", "02/01/2006 15:04:05", "01/02/06 15:04:05"}
	rapid.Check(t, func(t *rapid.T) {
		want := time.Unix(rapid.Int64Range(1e9, 3e9).Draw(t, "seconds"), 0).UTC()
		for i, layout := range append(sure, doubtful...) {
			if got := ParseTime(want.Format(layout)); !got.Equal(want) && (i < len(sure) || !got.IsZero()) {
				t.Fatalf("%q gave %v", want.Format(layout), got)
			}
		}
	})
}

func FuzzParseTime(f *testing.F) {
	for cell := range timeTests {
		f.Add(cell)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		got := ParseTime(cell)
		if again := ParseTime(got.Format(time.RFC3339Nano)); !again.Equal(got) {
			t.Fatalf("got %v, which reads back as %v", got, again)
		}
	})
}
