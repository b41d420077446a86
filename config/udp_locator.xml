<?xml version="1.0" encoding="UTF-8"?>
<!-- A node receives by UDP alone: see "Nodes on one machine" in docs/reference/link.md. -->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <participant profile_name="stmpc_udp_locator" is_default_profile="true">
      <rtps>
        <!-- With no address or port given, Fast DDS takes its usual ones. -->
        <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
      </rtps>
    </participant>
  </profiles>
</dds>
