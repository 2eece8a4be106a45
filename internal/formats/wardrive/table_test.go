package wardrive

import (
	"slices"
	"testing"
)

const (
	wigle14 = "WigleWifi-1.4,appRelease=2.26,model=m\n" +
		"MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type\n"
	wigle16 = "WigleWifi-1.6,appRelease=2.80\n" +
		"MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,RCOIs,MfgrId,Type\n"
	wigleRow  = "02:00:00:00:00:01,a,[ESS],,6,-61,48.1,11.5,519.5,4,WIFI\n"
	wigleScan = "48.1,11.5: wifi:01 -61dBm 4m"

	cellRow  = "LTE,262,2,801,86355,0,11.5,48.1,1500,3,1,1477602130,1710666307,0\n"
	cellScan = "48.1,11.5: cell:262-2-801-86355 surveyed 1500m 2024-03-17 09:05:07"
)

var wigleSamples = []sample{
	{"rows of one time and place are a scan", wigle14 +
		"02:00:00:00:00:01,a,[ESS],2024-3-17 9:5:7,6,-61,48.1,11.5,0,4,WIFI\n" +
		"02:00:00:00:00:02,b,Misc,2024-3-17 9:5:7,0,-70,48.1,11.5,0,4,BLE\n" +
		"26202_801_86355,c,LTE;de,1970-01-01 00:00:09,0,-95,48.1,11.5,0,200,GSM\n",
		[]string{"WiGLE CSV", "48.1,11.5: wifi:01 -61dBm 4m 2024-03-17 09:05:07; bluetooth:02 -70dBm 4m 2024-03-17 09:05:07", "48.1,11.5: cell:262-2-801-86355 -95dBm 200m"}},
	{"version 1.0", "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude\n020000000001,a,,,6,-61,48.1,11.5\n310260_5_6,b,,,0,-90,48.1,11.5\n",
		[]string{"WiGLE CSV", "48.1,11.5: wifi:01 -61dBm; cell:310-260-5-6 -90dBm"}},
	{"two versions joined", wigle14 + wigleRow + wigle16 + "02:00:00:00:00:02,a,[ESS],,6,2437,-62,48.2,11.6,0,5,,,WIFI\n",
		[]string{"WiGLE CSV", wigleScan, "48.2,11.6: wifi:02 -62dBm 5m"}},
	{"a hobby logger", "BSSID,SSID,Encryption,RSSI (dBm),Latitude (°),Longitude (°),Accuracy (m)\n02-00-00-00-00-01,a,WPA2,-61 dBm,48.1 N,11.5 W,4 m\n",
		[]string{"WiGLE CSV", "48.1,-11.5: wifi:01 -61dBm 4m"}},
	{"awkward names", wigle14 +
		"02:00:00:00:00:01,Bob, Ann, 1,2024,[ESS],,6,-61,48.1,11.5,519.5,4,WIFI\n" +
		"02:00:00:00:00:02,\"caf\xe9\xff,[ESS],,6,-61,48.1,11.5,519.5,4,WIFI\n" +
		"02:00:00:00:00:03,02:00:00:00:00:03,[ESS],,6,-61,48.1,11.5,519.5,4,WIFI\n",
		[]string{"WiGLE CSV", wigleScan + "; wifi:02 -61dBm 4m; wifi:03 -61dBm 4m"}},
	{"opt-outs", wigle14 +
		"02:00:00:00:00:01,a,b_NOMAP\x00,[ESS],,6,-61,48.1,11.5,0,4,WIFI\n" +
		"02:00:00:00:00:01,a_optout_b,[ESS],,6,-61,48.1,11.5,0,4,WIFI\n" +
		"02:00:00:00:00:01,a_nomap,WPA,WPA2,,6,-61,48.1,11.5,0,4,WIFI\n" +
		"02:00:00:00:00:01,a_nomap_b,[ESS],,6,-61,48.1,11.5,0,4,WIFI\n",
		[]string{"WiGLE CSV", wigleScan, "opted out [3 4 5]"}},
	{"rows that teach nothing", wigle14 +
		"02:00:00:00:00:01,a,,,6,-61,0.0,0.0,0,4,WIFI\n" +
		"02:00:00:00:00:01,a,,,6,-61,,,,,WIFI\n" +
		"02:00:00:00:00:01,a,,,6,-61,48.137.154,11.5,0,4,WIFI\n" +
		"02:00:00:00:00:01,a,,,6,-61,48.1,11.5,0,200.5,WIFI\n" +
		"ff:ff:ff:ff:ff:ff,a,,,6,-61,48.1,11.5,0,4,WIFI\n" +
		"26202_801_2147483647,a,,,6,-61,48.1,11.5,0,4,LTE\n" +
		"02:00:00:00:00:01,a,,,6,-61,48.1,11.5,0,4,ZIGBEE\n" +
		"02:00:00:00:00:01,a,,,6,-61,48,1,11,5,0,4,WIFI\n",
		[]string{"WiGLE CSV", "no fix [3 4]", "invalid position [5]", "fix worse than 200 m [6]", "invalid address [7]", "invalid cell [8]", "unknown type [9]", "too many cells [10]"}},
	{"a lost cell does not shift the position", wigle14 + "02:00:00:00:00:01,[ESS],,6,-61,48.1,11.5,19.5,4,WIFI\n",
		[]string{"WiGLE CSV", "too few cells [3]"}},
	{"restarted after a cut", wigle14 + "02:00:00:00:00:09,b,[ES" + wigleRow + wigleRow, []string{"WiGLE CSV", wigleScan, "two rows run together [3]"}},
	{"stray quotes in adjacent rows", wigle14 + "02:00:00:00:00:08,\"b,,,6,-61,1.5,2.5,0,4,WIFI\n02:00:00:00:00:09,c\",,,6,-61,3.5,4.5,0,4,WIFI\n" + wigleRow,
		[]string{"WiGLE CSV", wigleScan, "two rows run together [3]"}},
	{"cut in the type", wigle14 + wigleRow + wigleRow[:len(wigleRow)-3], []string{"WiGLE CSV", wigleScan, "cut short [4]"}},
	{"a header alone", wigle14, []string{"WiGLE CSV"}},
}

var openCellIDSamples = []sample{
	{"with its header", "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal\n" + cellRow, []string{"OpenCellID CSV", cellScan}},
	{"without it", cellRow, []string{"OpenCellID CSV", cellScan}},
	{"without it, and under a comment", "# Germany\n" + cellRow, []string{"OpenCellID CSV", cellScan}},
	{"without it, from a spreadsheet", "sep=;\nLTE;262;2;801;86.355;0;11,5;48,1;1.500;3;1;1477602130;1710666307;0\n", []string{"OpenCellID CSV", cellScan}},
	{"a rounded cell", "mcc,net,area,cell,lon,lat\n262,2,801,1.79E+08,11.5,48.1\n", []string{"OpenCellID CSV", "invalid cell [2]"}},
	{"measurements", "mcc,mnc,lac,cellid,lon,lat,signal\n262,2,801,7,11.5,48.1,-90\n", []string{"OpenCellID CSV", "48.1,11.5: cell:262-2-801-7 -90dBm"}},
}

var positionSamples = []sample{
	{"longitude first", "ssid,bssid,longitude,latitude\na,b,02:00:00:00:00:01,8.6,49.8\nc,0200.0000.0002,8.6,49.8\n",
		[]string{"known positions", "49.8,8.6: wifi:01 surveyed", "49.8,8.6: wifi:02 surveyed"}},
	{"a range and a type of its own", "id mac lat lng radius type\n1 020000000001 49,8 8,6 1,5km indoor\n",
		[]string{"known positions", "49.8,8.6: wifi:01 surveyed 1500m"}},
	{"a fetched region", "id,lat,lon,spread,readings\nbluetooth:020000000001,1,2,3,4\ncell:262-2-801-7,1,2,3,4\n",
		[]string{"known positions", "1,2: bluetooth:01 surveyed", "1,2: cell:262-2-801-7 surveyed"}},
	{"a short last coordinate", "mac,lat,lon\n020000000001,49.871032,8.654644\n020000000002,49.869,8.633",
		[]string{"known positions", "49.871032,8.654644: wifi:01 surveyed", "49.869,8.633: wifi:02 surveyed"}},
	{"cut in the only row", "mac,lat,lon\n020000000001,49.871032,8.6", []string{"known positions", "cut short [2]"}},
	{"cut to whole degrees", "mac,lon,lat\n020000000001,8.6,49.8\n020000000002,8.7,4", []string{"known positions", "49.8,8.6: wifi:01 surveyed", "cut short [3]"}},
	{"cut in the address", "lat,lon,mac\n49.8,8.6,02:00:0", []string{"known positions", "cut short [2]"}},
}

func TestWiGLE(t *testing.T) { checkSamples(t, wigleSamples) }

func TestOpenCellID(t *testing.T) { checkSamples(t, openCellIDSamples) }

func TestPositions(t *testing.T) { checkSamples(t, positionSamples) }

func FuzzSheet(f *testing.F) {
	fuzzFrom(f, slices.Concat(wigleSamples, openCellIDSamples, positionSamples))
}
