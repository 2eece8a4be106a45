package itemfile

import (
	"encoding/json"
	"slices"

	"github.com/michord/michord/internal/api"
)

// Feature is a GeoJSON point.
type Feature struct {
	Type     string `json:"type"`
	ID       string `json:"id"`
	Geometry struct {
		Type        string     `json:"type"`
		Coordinates [2]float64 `json:"coordinates"` // longitude first
	} `json:"geometry"`
	Properties object `json:"properties"`
}

// NewFeature returns a match as a Feature. Its properties are the id, which some programs look
// for only there, the distance if there is one, and the value's fields. If only is not nil, it
// lists the fields to include.
func NewFeature(m api.Match, only []string) Feature {
	f := Feature{Type: "Feature", ID: m.Item.ID}
	at := m.Item.Key.Location()
	f.Geometry.Type, f.Geometry.Coordinates = "Point", [2]float64{at.Lon, at.Lat}
	taken := nameSet{}
	add := func(name string, value json.RawMessage) {
		f.Properties = append(f.Properties, field{taken.unique(name), value})
	}
	add("id", appendString(nil, m.Item.ID))
	if distance := m.Distance(); distance != "" {
		add(distanceName, json.RawMessage(distance))
	}
	for _, field := range fieldsOf(m.Item) {
		if only == nil || slices.Contains(only, field.name) {
			add(field.name, field.value)
		}
	}
	return f
}
